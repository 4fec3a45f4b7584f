"""The parts of the docs that come from the code. `blocks` names them all."""
