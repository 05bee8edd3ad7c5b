"""What runs in Blender's own Python.

It may import only the standard library, NumPy, Blender and `stereomocap_base.errors`.
"""
