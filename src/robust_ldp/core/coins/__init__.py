"""Public coins, which anybody may know, and private coins, on which privacy rests."""
