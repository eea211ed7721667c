#!/usr/bin/env bash
# Utterances in which a few words are synthetic, with labels in time.
: "${attack_type:=synthetic}"
: "${systems:=ssl_frames}"

# The corpus is spliced already, so the features can be made once and stored.
overrides="ssl_frames,augment-splice=0 ${overrides:-}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe partialspoof "$@"
