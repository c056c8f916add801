"""The TDL and CDL channels of 3GPP TR 38.901, section 7.7, as arrays."""
