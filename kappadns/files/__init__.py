"""What every stored file shares: its format version, and being whole or absent."""
