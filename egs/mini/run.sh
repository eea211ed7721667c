#!/usr/bin/env bash
# A simulated demonstration that needs no download.
: "${corpus:=$(dirname "${BASH_SOURCE[0]}")/speech}"
: "${size:=small}" "${stress:=true}"
# Lai's front end removes the mean spectrum, which is where most of the evidence is in so small a corpus.
# The SVM takes half its usual copies, to keep the run short.
: "${systems:=cqcc_gmm lfcc_gmm ivector64_cosine afn_sigmoid=afn_sigmoid,cmvn=none
  channel_svm=channel_svm,augmented-copies=2}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe mini "$@"
