/* How the NLP's stages and variables stand in acados' QP. */
#ifndef ETMPC_ACADOS_ROLES_H
#define ETMPC_ACADOS_ROLES_H

#include "acados/active_set.h"
#include "optimiser/continuity.h"

/* What one of acados' stages stands for: the NLP's stage k, the inputs' jump before that, or nothing. */
typedef struct {
    enum { SEGMENT, JUMP, SPARE } kind;
    int k;
} Role;

/* The NLP of the step in progress, and the role of each of acados' stages in it. */
typedef struct {
    const Nlp *nlp;
    Role *role;
} Posed;

/* The place in w of the QP's variable j. */
static inline int place(int j) { return NCARRIED ? QP_ORDER[j] : j; }

/* Whether the QP's control j does nothing. Where inputs may jump, all are carried, and control j is input j. */
static inline bool is_idle(Role role, int j)
{
    return role.kind == SPARE || (role.kind == JUMP && (j >= NU || continuity_is_stated(j)));
}

#endif
