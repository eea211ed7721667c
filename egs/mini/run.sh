#!/usr/bin/env bash
# A simulated demonstration that needs no download.
: "${corpus:=$(dirname "${BASH_SOURCE[0]}")/speech}"
: "${size:=small}" "${stress:=true}" "${stress_trials:=50}"
# So small a corpus shows its replays mostly in the mean spectrum, which Lai's front end removes, and in the ripple that
# a second room leaves, which takes a longer window. These settings of the network were chosen on dev.
small_afn=afn_sigmoid,cmvn=none,speech-only=true,frame-length=64,frame-shift=32,subsample=1,frames=64
small_afn+=,epochs=12,learning-rate=0.007
# The SVM takes half its usual copies, to keep the run short.
: "${systems:=cqcc_gmm lfcc_gmm ivector64_cosine afn_sigmoid=$small_afn channel_svm=channel_svm,augmented-copies=2}"


# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe mini "$@"
