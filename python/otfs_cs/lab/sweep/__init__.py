"""Error rates against SNR or speed, for OTFS and for an OFDM baseline on the same channels."""
