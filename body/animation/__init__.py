"""From joint positions to what animators and clinicians use: bone rotations, joint angles and a skinned figure."""
