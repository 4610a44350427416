/* A Lipschitz constant that the user has declared. */
#ifndef ETMPC_CERTIFICATE_DECLARED_H
#define ETMPC_CERTIFICATE_DECLARED_H

#include "certificate/tube.h"

/* Looks for a point of the plan or its tube where it fails. */
EtmpcFinding declared_check(const Claim *claim, const Tube *tube);

#endif
