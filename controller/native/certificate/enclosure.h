/* The error's rate over a cell, enclosed from the model. */
#ifndef ETMPC_CERTIFICATE_ENCLOSURE_H
#define ETMPC_CERTIFICATE_ENCLOSURE_H

#include "certificate/cell.h"
#include "certificate/trajectory.h"

/* The last Jacobian, and what follows from it. A linear plant's cells mostly share one. */
typedef struct {
    bool known;
    Interval jacobian[NX][NX];
    double lipschitz, growth, speed[NORM];
} Rates;

/* Both return the state whose rate has no bounded Jacobian, MAY_JUMP, or ENCLOSED. The error is inside `box`. */
enum { ENCLOSED = -2, MAY_JUMP };
int enclosure_of_span(const Claim *claim, int piece, double from, double to, const double *box,
                      Interval (*jacobian)[NX]);

/* Also sets the cell's rates, and all of its push but the transient. */
int enclosure_of_cell(const Claim *claim, Rates *last, Cell *cell, const double *box, Interval (*jacobian)[NX]);

#endif
