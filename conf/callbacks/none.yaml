# Add your own with +callbacks.mine._target_=my.Callback
{}
