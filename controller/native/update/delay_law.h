/* The acting plan's feedback across the delay, as a request states it. */
#ifndef ETMPC_UPDATE_DELAY_LAW_H
#define ETMPC_UPDATE_DELAY_LAW_H

#include "certificate/trajectory.h"

/* Sets the law's stretches across the delay. There are none for a plant that does not correct. */
void delay_law_begin(const EtmpcRequest *request, Law *law);

/* The first sample after t, or `stop` if that is sooner. */
double delay_law_next_sample(const Timing *timing, double t, double stop);

/* If t is a sample, sets the correction that the state x would bring. `part` is the request's piece that holds t. */
void delay_law_sample(const Timing *timing, const EtmpcRequest *request, int part, double t, const double *x,
                      double *known);

/* Sets the range of that correction over a piece that lies in `part`. */
void delay_law_foresee(const EtmpcRequest *request, int part, Piece *piece);

#endif
