#!/usr/bin/env bash
# Synthetic and converted speech, with the systems and the fusions of the AReLU paper.
: "${attack_type:=synthetic}"
: "${systems:=cqcc_gmm lfcc_gmm tdnn_relu tdnn_arelu resnet18_relu resnet18_arelu seresnet18_relu seresnet18_arelu
  seresnet18_leakyrelu seresnet18_rrelu seresnet18_elu seresnet18_prelu seresnet18_ensemble
  arelu_with_relu arelu_with_leakyrelu arelu_with_rrelu arelu_with_elu arelu_with_prelu}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe asvspoof2019_la "$@"
