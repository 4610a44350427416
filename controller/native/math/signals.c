#include "math/signals.h"

/* The index of parameter i's first point after t. */
static int point_after(const Signals *signals, int i, double t)
{
    int low = signals->start[i], high = signals->start[i + 1];
    while (low < high) {
        const int middle = (low + high) / 2;
        if (signals->points[2 * middle] - signals->origin > t)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* The point that begins parameter i's piece around `inside`, and the piece's slope. */
static const double *piece(const Signals *signals, int i, double inside, double *slope)
{
    const int first = signals->start[i], end = signals->start[i + 1];
    const int after = end - first > 1 ? point_after(signals, i, inside) : first;
    const double *point = signals->points + 2 * (after > first ? after - 1 : first);
    *slope = !signals->is_live[i] && after > first && after < end ? (point[3] - point[1]) / (point[2] - point[0]) : 0;
    return point;
}

void signals_at(const Signals *signals, double t, double inside, double *context)
{
    context[0] = signals->origin + t;
    for (int i = 0; i < NP; i++) {
        double slope;
        const double *point = piece(signals, i, inside, &slope);
        context[1 + i] = signals->is_live[i] ? signals->live[i] : point[1] + slope * (t - (point[0] - signals->origin));
    }
}

void signals_slope(const Signals *signals, double inside, double *slope)
{
    slope[0] = 1;
    for (int i = 0; i < NP; i++)
        piece(signals, i, inside, &slope[1 + i]);
}

double signals_next_knot(const Signals *signals, double t)
{
    double knot = INFINITY;
    for (int i = 0; i < NP; i++)
        if (!signals->is_live[i] && signals->start[i + 1] - signals->start[i] > 1) {
            const int after = point_after(signals, i, t);
            if (after < signals->start[i + 1])
                knot = lesser(knot, signals->points[2 * after] - signals->origin);
        }
    return knot;
}

void signals_enclose(const Signals *signals, double from, double to, Interval *context)
{
    for (int i = 0; i < NCONTEXT; i++)
        context[i] = (Interval){INFINITY, -INFINITY};
    do {
        const double stop = lesser(to, signals_next_knot(signals, from));
        double first[NCONTEXT], last[NCONTEXT];
        signals_at(signals, from, (from + stop) / 2, first);
        signals_at(signals, stop, (from + stop) / 2, last);
        for (int i = 0; i < NCONTEXT; i++)
            context[i] = iv_join(context[i], iv_join(iv_point(first[i]), iv_point(last[i])));
        from = stop;
    } while (from < to);
}
