"""A wide-angle parabolic equation for one tone. docs/wave-model.md describes the method.

`section` lays the path out as straight legs, `plan` chooses the grid and the steps, and `march` solves.
"""
