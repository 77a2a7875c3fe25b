"""The functions of `two_block` and `consensus`. Each is one file here, and none imports compiled code."""
