"""All that happens between the planes and the codestream's components.

`named` defines the transforms that a caller can ask for. Each is a `chain` of `steps`.
"""
