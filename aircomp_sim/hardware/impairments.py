"""The nonlinear impairments of the signal path, each list in the order in which signals meet them.

A new impairment needs one file and one line here. Pilots, data, the analytic MSE and the
scenario's keys all follow from these lists.
"""

from aircomp_sim.hardware.adc import AdcKeys
from aircomp_sim.hardware.nonlinearity import ReceiveImpairment, TransmitImpairment
from aircomp_sim.hardware.power_amplifier import PowerAmplifierKeys

TRANSMIT_IMPAIRMENTS: list[type[TransmitImpairment]] = [
    PowerAmplifierKeys,
]
"""The impairments at each device antenna, between the precoder and the channel."""

RECEIVE_IMPAIRMENTS: list[type[ReceiveImpairment]] = [
    AdcKeys,
]
"""The impairments in each RF chain, between the analog network and the baseband matrix.

The ADC must stay the last entry.
"""
