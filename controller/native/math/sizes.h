/* The model's sizes, which are fixed when it is compiled.
 *
 * model_sizes.h is generated. It defines the numbers of states NX, inputs NU (a model with none gets one that does
 * nothing), parameters NP, collocation points NS, affine path constraints NA, other ("general") path constraints NG and
 * end constraints NE. NSOFT counts the soft constraints, and NCONTINUOUS the inputs that may not jump. EXPLICIT is 1 if
 * the first collocation point is the segment's start. */
#ifndef ETMPC_MATH_SIZES_H
#define ETMPC_MATH_SIZES_H

#include "model_sizes.h"

#define SOME(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */

enum {
    NZ = NX + NU,               /* z is [x; u] */
    NCONTEXT = 1 + NP,          /* a context is [t; parameters] */
    NCOSTED = NZ + NCONTINUOUS, /* the running cost also takes the rates of those inputs */
    NPATH = NA + NG,
    NV = NS * NU, /* a segment's controls: the input's Bernstein coefficients, one after another */
    NW = NV + NX  /* a segment's variables: its controls, then its first state */
};

#endif
