"""The methods that can take a turn in a solve. `admm/kernels/` holds the sweeps of sPADMM3c and sGS-inPADMM.

The phases do not import each other. All that passes between them and the driver is defined in `exchange/`.
"""
