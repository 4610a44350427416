#include "certificate/push.h"

#include <string.h>

void push_add(Push *push, const Interval *vector, double size)
{
    double *direction = push->directions < MOST_PUSH_DIRECTIONS ? push->direction[push->directions++] : NULL;
    for (int i = 0; i < NX; i++) {
        if (direction)
            direction[i] = size * iv_middle(vector[i]);
        push->box[i] += size * (direction ? iv_width(vector[i]) / 2 : iv_magnitude(vector[i]));
    }
}

void push_reach(const Directions *directions, const Push *push, double *reach)
{
    memset(reach, 0, DIRECTIONS * sizeof *reach);
    reach_add(directions, push->ball, push->box, reach);
    for (int k = 0; k < push->directions; k++)
        reach_add_vector(directions, push->direction[k], reach);
    if (push->directions > 0)
        reach_reconcile(directions, reach);
}

double push_along(const Norm *norm, const Push *push, const double *row)
{
    double extent = push->ball * length(row, norm->q) + magnitude_dot(row, push->box, NX);
    for (int k = 0; k < push->directions; k++)
        extent += fabs(dot(row, push->direction[k], NX));
    return extent;
}

void push_box(const Push *push, double *box)
{
    for (int i = 0; i < NX; i++) {
        box[i] = push->ball + push->box[i];
        for (int k = 0; k < push->directions; k++)
            box[i] += fabs(push->direction[k][i]);
    }
}

/* Each pair of directions gives way to its mean, and half their difference goes into the box. */
void push_join(Push *push, const Push *other)
{
    push->ball = greater(push->ball, other->ball);
    for (int i = 0; i < NX; i++) {
        push->box[i] = greater(push->box[i], other->box[i]);
        for (int k = 0; k < push->directions; k++) {
            push->box[i] += fabs(push->direction[k][i] - other->direction[k][i]) / 2;
            push->direction[k][i] = (push->direction[k][i] + other->direction[k][i]) / 2;
        }
    }
}
