"""`etmpc tune`: the trigger's and the mesh's settings, chosen by simulation."""
