/* What acados calls for a stage's derivatives. Each hands over what the NLP already holds, in nominal units. */
#ifndef ETMPC_ACADOS_CALLBACKS_H
#define ETMPC_ACADOS_CALLBACKS_H

#include "acados/ocp_nlp/ocp_nlp_common.h"
#include "acados/roles.h"

typedef struct {
    external_function_generic base;
    const Posed *posed;
    int k; /* negative at the end node */
} Callback;

typedef struct {
    Callback dynamics, cost, rows;
} Callbacks;

Callbacks callbacks_for(const Posed *posed, int k);

/* Puts them in the place of the template's, at stage k of so many. */
void callbacks_bind(Callbacks *callbacks, const ocp_nlp_in *in, int k, int stages);

#endif
