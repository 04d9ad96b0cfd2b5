def needed(observation, request):
    return False
