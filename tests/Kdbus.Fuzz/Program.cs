using Kdbus.Fuzz;
using SharpFuzz;

switch (args)
{
    case ["list"]:
        Console.WriteLine(string.Join('\n', Target.Names));
        return 0;
    case ["instrument", string folder]:
        foreach (string part in (string[])["", ".Protocol", ".Core", ".Broker", ".Cli"])
            Fuzzer.Instrument(Path.Join(folder, $"Kdbus{part}.dll"), _ => true, Options.Value);
        return 0;
    case ["seeds", string name, string folder] when Target.Names.Contains(name):
        WriteSeeds(name, folder);
        return 0;
    case ["fuzz", string name] when Target.Names.Contains(name):
        Fuzz(name);
        return 0;
    case ["replay", string name, .. string[] files] when Target.Names.Contains(name):
        return files.All(file => Passes(name, file)) ? 0 : 1;
    default:
        Console.Error.WriteLine("usage: list | instrument FOLDER | seeds TARGET FOLDER | fuzz TARGET | replay TARGET FILE...");
        Console.Error.WriteLine($"The targets are: {string.Join(' ', Target.Names)}");
        return 2;
}

static void WriteSeeds(string name, string folder)
{
    using var target = Target.Create(name);
    Directory.CreateDirectory(folder);
    foreach ((int index, byte[] seed) in target.Seeds().Index())
        File.WriteAllBytes(Path.Join(folder, $"{index}"), seed);
}

// Instrumented code may run only once the fuzzer has called, so the target is made then.
static void Fuzz(string name)
{
    Target target = null;
    Fuzzer.OutOfProcess.Run(stream =>
    {
        using var input = new MemoryStream();
        stream.CopyTo(input);
        (target ??= Target.Create(name)).Run(input.ToArray());
    });
}

static bool Passes(string name, string file)
{
    using var target = Target.Create(name);
    try
    {
        target.Run(File.ReadAllBytes(file));
        return true;
    }
    catch (Exception fault)
    {
        Console.Error.WriteLine($"{file}: {PeerText.Escape(fault.Message)} ({fault.GetType()})\n{fault.StackTrace}");
        return false;
    }
}
