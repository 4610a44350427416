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

/* Encloses the error's rate over a cell, for z inside `box`: it sets the Jacobian, the rates and the push.
 * Returns ENCLOSED, or else the state whose rate has no enclosure. The cell's rates are
 * then infinite, unless the dynamics are opaque and a constant is declared. */
enum { ENCLOSED = -1 };
int enclosure_of_cell(const Claim *claim, Rates *last, Cell *cell, const double *box);

/* Adds the most that each rate can jump by inside a box, as anything in [z; context] moves that `differs`. */
void enclosure_add_jumps(const bool *differs, const Interval *z, const Interval *context, double *size);

/* The Jacobian of the branches alone, between two times of a piece. Returns whether it is bounded. */
bool enclosure_of_span(const Claim *claim, int piece, double from, double to, const double *box,
                       Interval (*jacobian)[NX]);

#endif
