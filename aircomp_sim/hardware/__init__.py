"""Models of the hardware on the signal path, from which `receivers/` assembles the receivers.

The linear hardware consists of the antenna ports (`ports.py`), an analog network (`networks.py`,
`phase_shifters.py`), and the RF chains (`rf_chains.py`). A `Combiner` turns their `Configuration`
into a `Response`. The nonlinear hardware is the devices' power amplifiers and the ADCs, which
`impairments.py` lists.
"""
