_target_: coins.Coins
temperature: 1.0
size: 16
