/* The settings and the request, as a caller gives them: their defaults, and what makes them valid. */
#ifndef ETMPC_UPDATE_SETTINGS_H
#define ETMPC_UPDATE_SETTINGS_H

#include "etmpc.h"
#include "math/sizes.h"

/* Storage for the arrays that are left to their defaults. */
typedef struct {
    double ones[NZ], tolerance[NX], lower[NU + NA], upper[NU + NA];
    double none[NX + NP];
    int zeros[NE + NG + NP + 1];
} Defaults;

/* The same settings, with no array left out that has a default. They point into `defaults`. */
EtmpcSettings settings_completed(const EtmpcSettings *settings, Defaults *defaults);

bool request_is_valid(const EtmpcRequest *request, double delay, int most_pieces);

#endif
