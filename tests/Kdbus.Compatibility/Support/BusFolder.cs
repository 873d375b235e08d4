namespace Kdbus.Compatibility;

/// <summary>The temporary folder of one trial, with the broker's domain in it.</summary>
internal sealed record BusFolder(string Path)
{
    public string Domain => $"{Path}/domain";

    public string Endpoint => $"{Directory.GetDirectories(Domain, "*-user").Single()}/bus";

    public string AfBusPath => $"{Path}/afbus";

    /// <summary>Without spinning, nearly every wait is a sleep that the other version has to end.</summary>
    public BusConnection Connect() => BusConnection.Connect(Endpoint, new ConnectOptions { Spin = false });
}
