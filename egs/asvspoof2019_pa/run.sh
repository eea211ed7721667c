#!/usr/bin/env bash
# Simulated replay. None of the four papers ran on it, so it takes their replay systems, and the LFCC baseline.
lai="cqcc_gmm cqcc_gmm_cmvn ivector64_cosine ivector64_gaussian ivector128_cosine ivector128_gaussian
  drn_relu drn_elu afn_sigmoid afn_softmax_t afn_softmax_f afn_tanh
  lai_sigmoid_softmax_f lai_sigmoid_softmax_t lai_softmax_t_softmax_f lai_all"
stc="cqcc_gmm_mvn lpcc_ivector_svm lcnn_fft lcnn_fft_sw lcnn_cqt cnn_rnn stc_fusion"
chen="cqcc_dnn cqcc_resnet mfcc_resnet chen_dnn_resnet chen_resnets chen_gmm_resnets chen_gmm_resnet_dnn"
: "${systems:=lfcc_gmm $lai $stc $chen}"

# These recordings open with silence, which would be two thirds of the 1.6 s that STC's form of cnn_rnn hears.
overrides="cnn_rnn,long-input=windows ${overrides:-}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe asvspoof2019_pa "$@"
