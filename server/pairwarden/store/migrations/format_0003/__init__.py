"""The steps from format 0002 to 0003. They open no vault: sealed bytes move as they are, under the same label."""
