"""`etmpc export`: a stand-alone CMake project."""
