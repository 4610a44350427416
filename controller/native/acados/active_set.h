/* Solves acados' QP from a guess of its active constraints, with one Riccati sweep of HPIPM's for each guess.
 * From a shifted plan a few guesses do, and an interior-point solve costs some hundred sweeps. */
#ifndef ETMPC_ACADOS_ACTIVE_SET_H
#define ETMPC_ACADOS_ACTIVE_SET_H

#include "acados/ocp_qp/ocp_qp_common.h"
#include "optimiser/nlp.h"

/* The QP's sizes. It has a segment's variables in QP_ORDER, so each carried input makes one control a state. */
enum { QP_CONTROLS = NV - NCARRIED, QP_STATES = NX + NCARRIED };

/* The QP's view of a stage's constraints: the controls' bounds, then the rows. The first NCARRIED are unused. */
typedef struct {
    signed char active[NV + MOST_ROWS];
    double multiplier[NV + MOST_ROWS];
    double leeway[NV + MOST_ROWS];                                                /* of a free one */
    double value[NV + MOST_ROWS], force[NV + MOST_ROWS], preload[NV + MOST_ROWS]; /* work space */
} ActiveStage;

typedef struct ActiveSet ActiveSet;

/* For QPs of these stage sizes, with as many stages or fewer. */
ActiveSet *active_set_create(ocp_qp_dims *dims);
void active_set_destroy(ActiveSet *set);

/* Takes the guess in `stages`, and leaves the answer there. Returns false if the guesses do not settle, or the
 * Hessian is not positive definite on one of them. It counts `guesses` down, from the most that it may make. */
bool active_set_solve(ActiveSet *set, ocp_qp_in *qp, ocp_qp_out *out, ActiveStage *stages, int *guesses);

/* The same answer, from an interior-point solution. */
void active_set_read(const ocp_qp_in *qp, const ocp_qp_out *out, ActiveStage *stages);

#endif
