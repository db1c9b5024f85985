type: demo 5 Ah NMC
simulated: true
