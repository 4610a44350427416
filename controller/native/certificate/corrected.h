/* The tube under feedback. It carries the sampled closed loop itself, so it holds with no monitor. */
#ifndef ETMPC_CERTIFICATE_CORRECTED_H
#define ETMPC_CERTIFICATE_CORRECTED_H

#include "certificate/sampling.h"
#include "certificate/tube.h"

/* All that is carried from one cell to the next. */
typedef struct {
    Sample sample;
    double reach[DIRECTIONS];
    Generators set;
} Carried;

/* Room for the tube's work, which its owner allocates. */
typedef struct Correction {
    Carried settled, trial;
} Correction;

/* Grows a tube that has just been started as far as it can. Past `needed`, it ends where it is too wide to serve. */
void tube_grow_corrected(const Claim *claim, Correction *work, double needed, Tube *tube);

#endif
