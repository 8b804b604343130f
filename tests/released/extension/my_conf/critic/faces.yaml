_target_: faces.FaceCritic
width: 32
