namespace Kdbus.Compatibility;

/// <summary>
/// The two roles that use the bus. Each first prints the version that it was compiled against, and stays until its input
/// ends, so that the runner can see which assemblies it has loaded.
/// </summary>
internal static class Peer
{
    public const string Ready = "ready";
    public const string Done = "done";

    private static Version CompiledAgainst =>
        typeof(Peer).Assembly.GetReferencedAssemblies().Single(assembly => assembly.Name == "Kdbus").Version!;

    /// <summary>Serves all scenarios at once, and fails as soon as one of them does.</summary>
    public static void RunService(BusFolder folder)
    {
        Console.WriteLine(CompiledAgainst.ToString(3));
        Task[] services = [.. Scenario.All.Select(scenario => scenario.StartService(folder))];
        Console.WriteLine(Ready);
        Task.WhenAny([.. services, OwnThread.Run(() => Console.In.ReadToEnd())]).Unwrap().GetAwaiter().GetResult();
    }

    /// <summary>Runs the named scenarios in turn, and prints a line after each.</summary>
    public static void RunClient(ClientContext context, string[] scenarios)
    {
        Console.WriteLine(CompiledAgainst.ToString(3));
        foreach (string name in scenarios)
        {
            Scenario.Named(name).RunClient(context);
            Console.WriteLine(Done);
        }
        Console.In.ReadToEnd();
    }
}
