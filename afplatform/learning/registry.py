"""The built-in model steps, by the name that a pipeline file uses.

Each is a scikit-learn estimator whose fitted attributes are plain arrays and numbers, so that a saved
model needs neither pickle nor the scikit-learn release that trained it.
"""

STEPS = {
    "standardise": "afplatform.learning.scaling:Standardise",
    "gabor_components": "afplatform.learning.components:GaborComponents",
    "lda": "afplatform.learning.lda:ShrinkageLda",
    "svm": "afplatform.learning.svm:RbfSvm",
    "bagged_trees": "afplatform.learning.bagging:BaggedTrees",
    "boosted_trees": "afplatform.learning.boosting:BoostedTrees",
    "tuned_areas": "afplatform.learning.tuning:TunedAreas",
    "forward_selection": "afplatform.learning.selection:ForwardSelection",
    "bootstrap_discriminant": "afplatform.learning.discriminant:BootstrapDiscriminant",
}
