"""Guards that load, yet do not keep out whom they keep out on Apache. Start-up names each."""
