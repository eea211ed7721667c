# shellcheck shell=bash disable=SC2034
# The replay systems of the three papers, which the 2017 and the PA recipe run by default.
lai="cqcc_gmm cqcc_gmm_cmvn ivector64_cosine ivector64_gaussian ivector128_cosine ivector128_gaussian
  drn_relu drn_elu afn_sigmoid afn_softmax_t afn_softmax_f afn_tanh
  lai_sigmoid_softmax_f lai_sigmoid_softmax_t lai_softmax_t_softmax_f lai_all"
stc="cqcc_gmm_mvn lpcc_ivector_svm lcnn_fft lcnn_fft_sw lcnn_cqt cnn_rnn stc_fusion"
chen="cqcc_dnn cqcc_resnet mfcc_resnet chen_dnn_resnet chen_resnets chen_gmm_resnets chen_gmm_resnet_dnn"
