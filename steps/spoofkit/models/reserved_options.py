"""The names that a user's network or loss may not give to an option of its own.

The list never grows. Where one of our other options has the name of a user's, the user's wins, so that a new option
of ours breaks nobody's file.
"""

_NAMES = """
activation activation-norm amsgrad architecture attack-type attention attention-residual augment-codec
augment-convolutive augment-freq-mask augment-impulsive augment-noise-floor augment-rawboost augment-replay
augment-reverb augment-stationary augment-time-mask augment-trim augmented-copies average-best average-improved
backend balanced base batch-size best-by bins-per-octave bonafide-weight centre channel-augmentation classifier
cmn-window cmvn context coupled-weight-decay cqt-min-freq delta-divisor delta-order delta-window dropout
dynamic-range encoder-learning-rate epoch-of epochs feature-type features fft-size fine-ripple frame-length
frame-shift frames full-iters geometry halve-every high-freq init-from input-layers input-stride ivector-dim
ivector-iters kernel kernel-gamma learning-rate least-rejected long-input loss low-freq members method most-vectors
norm-vars normalise-spectrum num-ceps num-components num-filters num-iters pad-last-frame patience pool-time
pooled-cepstra precision preemphasis-coefficient prior random-crops raw-scores regularisation ridge rnn-axis
sample-frequency schedule scorer seed size snap-filters snip-edges speech-only splice squeeze-excitation
ssl-first-layer ssl-layers ssl-model ssl-tuned-layers standardise-input subsample svm-cost trim-silence use-energy
variance-floor variant weight-decay width window-overlap window-type
"""
RESERVED_OPTIONS = frozenset(_NAMES.split())
