#include "optimiser/continuity.h"

/* The rows stay inside the limit by the QP's error, as a share of the input's size, but by no more than a share of
 * the limit itself. Clamping then seldom changes a step. */
static const double SOLVER_ERROR = 5e-7, MOST_OF_LIMIT = 0.01;

static inline double largest_move(const Nlp *nlp, const Segment *segment, int u)
{
    return nlp->variables.max_rate[u] * segment->h / SOME(NS - 1);
}
static inline int input_of(int r) { return ROWS[r].constraint - NPATH - NSOFT; }
static inline int control_of(int r) { return ROWS[r].coefficient * NU + input_of(r); }

void continuity_impose(Nlp *nlp)
{
    for (int c = 0; c < NCARRIED; c++) {
        const int u = carried_input(c);
        const bool stated = continuity_is_stated(u);
        double last = clamp(nlp->applied[u], nlp->variables.lower[u], nlp->variables.upper[u]);
        for (int k = 0; k < nlp->count; k++) {
            Segment *segment = &nlp->segment[k];
            const double most = stated ? largest_move(nlp, segment, u) : INFINITY;
            last = segment->w[u] = nlp->stage[k].may_jump && !stated ? segment->w[u] : last;
            for (int j = NU + u; j < NV; j += NU)
                last = segment->w[j] = clamp(segment->w[j], last - most, last + most);
        }
        nlp->segment[nlp->count].w[u] = last;
    }
}

void continuity_rows(const Segment *segment, double *row)
{
    for (int r = FIRST_RATE; r < NROW; r++)
        row[r] = segment->w[control_of(r) + NU] - segment->w[control_of(r)];
}

void continuity_linearise(Stage *stage)
{
    for (int r = FIRST_RATE; r < NROW; r++) {
        stage->row_by_w[r][control_of(r)] = -1;
        stage->row_by_w[r][control_of(r) + NU] = 1;
    }
}

void continuity_bound(const Nlp *nlp, const Segment *segment, Stage *stage)
{
    for (int r = FIRST_RATE; r < NROW; r++) {
        const double most = largest_move(nlp, segment, input_of(r));
        stage->upper[r] = most - lesser(SOLVER_ERROR * nlp_row_unit(nlp, 0, r), MOST_OF_LIMIT * most);
        stage->lower[r] = -stage->upper[r];
    }
}
