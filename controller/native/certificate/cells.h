/* The steps of adding a cell, which the plain tube and the monitored one share. */
#ifndef ETMPC_CERTIFICATE_CELLS_H
#define ETMPC_CERTIFICATE_CELLS_H

#include "certificate/tube.h"

/* Soundness: each line is raised by this, to cover rounding and the series of the matrix exponential. */
static const double LINE_MARGIN = 1 + 1e-7;

/* Tuning: the boxes that are tried for one length of a cell, and the lengths. */
enum { ASSUMPTIONS = 4, HALVINGS = 12 };

/* Opens the next cell, with the rates of the one before as a first guess. Returns NULL if the tube is full. */
Cell *cell_open(const Claim *claim, Tube *tube);

/* Gives it about the length h, in even parts of what is left of its piece. Returns where it ends. */
double cell_size(const Claim *claim, Cell *cell, double h);

/* Sets all that the plan alone decides. The residual is that of its own span if `exact`, or else of its whole piece. */
void cell_prepare(const Claim *claim, const Tube *tube, Cell *cell, bool exact);

void cell_close(const Claim *claim, Tube *tube, double end);

/* Records why no cell could be added, given what `enclosure_of_cell` last said. Returns false. */
bool cell_fail(const Claim *claim, Tube *tube, int culprit);

#endif
