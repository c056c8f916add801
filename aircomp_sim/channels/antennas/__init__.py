"""The access point's antennas: where they stand, and how they are coupled."""
