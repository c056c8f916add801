"""The tables and rays of the tapped and clustered delay lines of 3GPP TR 38.901, section 7.7."""
