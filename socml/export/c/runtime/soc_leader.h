/* Private to the library: the CDKF that tracks health, whether it is the model or leads its ensemble. */
#ifndef SOC_LEADER_H
#define SOC_LEADER_H

#include "soc_kernel.h"

#if SOC_TRACKS_HEALTH
#include "soc_cdkf_health.h"

#ifdef COUNT_END
#include "soc_ensemble.h"
#define LEADER_AT COUNT_END
static inline const soc_ensemble *ensemble(void) { return (const soc_ensemble *)soc_model.estimator.parameters; }
static inline const soc_cdkf *leader(void) { return (const soc_cdkf *)ensemble()->members[0].parameters; }
#else
#define LEADER_AT 0
static inline const soc_cdkf *leader(void) { return (const soc_cdkf *)soc_model.estimator.parameters; }
#endif
#endif

#endif
