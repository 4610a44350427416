#include "certificate/slices.h"

#include <string.h>

#include "certificate/model.h"

enum { SLICES = 8 }; /* tuning */

/* Soundness holds for any direction, and any share of it that a slice is given. */
static void fit_direction(const Norm *norm, Interval (*slice)[SOME(NP)][NX], int p, Interval *column)
{
    double middle[SLICES][NX], longest = 0, most = 0, box[NX] = {0};
    int chosen = 0;
    for (int k = 0; k < SLICES; k++) {
        for (int i = 0; i < NX; i++)
            middle[k][i] = norm->scale[i] * iv_middle(slice[k][p][i]);
        chosen = dot(middle[k], middle[k], NX) > longest ? k : chosen;
        longest = dot(middle[chosen], middle[chosen], NX);
    }
    for (int k = 0; k < SLICES; k++) {
        const double share = longest > 0 ? dot(middle[k], middle[chosen], NX) / longest : 0;
        most = greater(most, fabs(share));
        for (int i = 0; i < NX; i++)
            box[i] = greater(box[i],
                             iv_magnitude(iv_add(slice[k][p][i], iv_point(-share * iv_middle(slice[chosen][p][i])))));
    }
    for (int i = 0; i < NX && isfinite(longest); i++)
        column[i] = iv_widened(iv_point(most * iv_middle(slice[chosen][p][i])), box[i]);
}

void slices_by_parameters(const Norm *norm, const Uncertainty *uncertainty, const Interval *z, const Interval *context,
                          int input, Interval (*by_parameter)[NX])
{
    const Interval range = z[NX + input];
    Interval part[NZ], slice[SLICES][SOME(NP)][NX];
    memcpy(part, z, sizeof part);
    part[NX + input].hi = range.lo;
    for (int k = 0; k < SLICES; k++) {
        const double end = k + 1 < SLICES ? lerp(range.lo, range.hi, (k + 1.0) / SLICES) : range.hi;
        part[NX + input] = (Interval){part[NX + input].hi, end};
        enclose_rate_by_parameters(part, context, (Interval *)slice[k]);
    }
    for (int n = 0; n < uncertainty->uncertain; n++) {
        const int p = uncertainty->which[n];
        bool finite = true;
        for (int k = 0; k < SLICES; k++)
            finite &= all_finite((const double *)slice[k][p], 2 * NX);
        if (finite)
            fit_direction(norm, slice, p, by_parameter[p]);
    }
}
