"""The live and offline estimator of hands, which takes the body and the rig as given."""
