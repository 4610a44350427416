/* The parameters' push, where it varies with an input. A wrong mass pushes along the input's own direction, by a share
 * of whatever is applied. One enclosure over the input's range would box that, and feedback cannot undo a box cheaply.
 */
#ifndef ETMPC_CERTIFICATE_SLICES_H
#define ETMPC_CERTIFICATE_SLICES_H

#include "certificate/uncertainty.h"

/* Encloses df/dp on slices of one input's range. Each uncertain parameter's column is replaced by one that `push_add`
 * makes a push of that holds every slice's. It is no longer an enclosure of the derivative itself. */
void slices_by_parameters(const Norm *norm, const Uncertainty *uncertainty, const Interval *z, const Interval *context,
                          int input, Interval (*by_parameter)[NX]);

#endif
