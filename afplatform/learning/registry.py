"""The built-in model steps, by the name that a pipeline file uses.

Each is a scikit-learn estimator whose fitted attributes are plain arrays and numbers, so that a saved
model needs neither pickle nor the scikit-learn release that trained it.
"""

STEPS = {
    "standardise": "afplatform.learning.estimators.scaling:Standardise",
    "splines": "afplatform.learning.estimators.scaling:Splines",
    "gabor_components": "afplatform.methods.gabor_frames.components:GaborComponents",
    "lda": "afplatform.learning.estimators.lda:ShrinkageLda",
    "logistic": "afplatform.learning.estimators.logistic:Logistic",
    "svm": "afplatform.learning.estimators.svm:RbfSvm",
    "bagged_trees": "afplatform.learning.estimators.bagging:BaggedTrees",
    "boosted_trees": "afplatform.learning.estimators.boosting:BoostedTrees",
    "two_opinions": "afplatform.learning.estimators.two_opinions:TwoOpinions",
    "tuned_areas": "afplatform.methods.reperfusion.tuning:TunedAreas",
    "forward_selection": "afplatform.methods.reperfusion.selection:ForwardSelection",
    "bootstrap_discriminant": "afplatform.methods.reperfusion.discriminant:BootstrapDiscriminant",
}
