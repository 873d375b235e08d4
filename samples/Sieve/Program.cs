return await Sample.RunAsync(() => args switch
{
    [] => Master.RunAsync(workerCount: 3),
    ["master"] => Master.RunAsync(workerCount: 0),
    ["worker"] => Task.Run(Worker.Run),
    _ => throw new ArgumentException("Usage: Sieve [master | worker]"),
});
