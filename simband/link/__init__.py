"""The link: fading, rates, precoders, and the objective with its derivatives.

Inside this package a *channel* [..., subcarrier, user, antenna] is H·√(P_T/σ²). The noise and
the power budget are then both 1. *Widths* [subcarrier] are in MHz, so that rates are in Mbit/s.
"""
