"""Finds the settings of a receiver's analog network, with its baseband matrices and precoders.

The solvers in `beamforming/` design an aggregation matrix F for ideal hardware on one carrier. This
package starts from such a design, and allows for quantised and lossy components, the receiver's own
noise, and one network that has to serve all subcarriers. It knows nothing of scenarios or events.

`tuner.py` has the interface that a controller calls, and `network_tuner.py` chooses the search.
"""
