using System.Text;
using Kdbus.Broker.Configuration;
using Kdbus.Broker.Daemon;
using Kdbus.Broker.DBus.Driver;
using Kdbus.Broker.Memory;
using Kdbus.Broker.Nodes;
using Kdbus.Broker.Processes;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker;

/// <summary>
/// Puts together and runs one configured bus, from reading its files to cleaning up. The loop runs on the calling thread.
/// </summary>
internal sealed class BusDaemon(DaemonOptions options, DaemonLog log, BackgroundProcess? background)
{
    private const ulong EnoughDescriptors = 65536;

    private readonly Dictionary<string, string> _environment = OsText.CopyEnvironment();
    private readonly DescriptorLimit _originalLimit = CurrentProcess.DescriptorLimit;

    public int Run()
    {
        if (background is null && options.Fork == true)
            return BackgroundProcess.Start(options);

        var watcher = new ConfigurationWatcher();
        var loader = new SettingsLoader(options, watcher);
        var problems = new Problems();
        BusConfiguration? configuration = loader.Read(problems);
        if (background is null && options.Fork is null && configuration is { Fork: true })
            return BackgroundProcess.Start(options);

        log.WriteTo(options.Log ?? LogTargets.StandardError | (configuration is { Syslog: true } ? LogTargets.Syslog : 0));
        SettingsLoader.LogWarnings(problems, log);
        problems.Fatal.ForEach(fault => log.ReportFailure(fault.ToString()));
        if (configuration is null)
            return 1;
        Serve(configuration, loader, watcher);
        return 0;
    }

    private static void MakeTransientDirectory(BusConfiguration configuration)
    {
        foreach (ServiceDirectory directory in configuration.ServiceDirectories.Where(directory => directory.IsTransient))
        {
            // The bus works without it, and whoever wants to put a file there will be told what is wrong.
            foreach (string path in (string[])[Path.GetDirectoryName(directory.Path)!, directory.Path])
                Files.MakeDirectory(Files.WorkingDirectory, path, NodeModes.OfDirectory(NodeAccess.Owner));
        }
    }

    private void Serve(BusConfiguration configuration, SettingsLoader loader, ConfigurationWatcher watcher)
    {
        var manager = new ServiceManager(_environment, background is null ? Environment.ProcessId : Inheritance.ParentId);
        using var runtime = new BrokerRuntime(new Limits(), log, options.Spin, ownsProcess: true);
        Reloader? reloader = null;

        // Signals are handled before any file is made, so that each is removed again. What is posted runs once the loop does.
        ChildProcess.KeepExitStatuses();
        Inheritance.StopIgnoring(UnixSignal.HangUp);
        Inheritance.StopIgnoring(UnixSignal.Terminate);
        using var hangUp = new SignalHandlers(_ => runtime.Loop.Post(() => reloader!.Request()), UnixSignal.HangUp);
        using var stop = new SignalHandlers(_ => runtime.Loop.Stop(), UnixSignal.Terminate, UnixSignal.Interrupt);

        DescriptorLimits.RaiseToAtLeast(EnoughDescriptors);
        if (background is not null && !configuration.KeepUmask)
            Inheritance.SetUmask(UnixFileMode.GroupWrite | UnixFileMode.OtherWrite);
        using OwnedFile? pidFile = options.WritesPidFile && configuration.PidFile is string path ? PidFile.Claim(path) : null;
        using var sockets = new BusSockets(manager, log);
        sockets.Open(options.Address is string given ? [new Setting(given, new Origin("--address"))] : configuration.Listen);
        if (configuration.User is string user)
            Accounts.SwitchToUser(user);
        MakeTransientDirectory(configuration);

        string name = $"{CurrentProcess.EffectiveUserId}-{(configuration.IsSystemBus ? "system" : "user")}";
        Bus bus = runtime.MakeOwnBus(name, NodeAccess.World);
        string address = sockets.Serve(runtime.Listeners, bus);
        runtime.LinkNodesInto(sockets.Directories);
        BusDriver driver = runtime.Drivers.DriverOf(bus);
        var launch = new LaunchSettings(_environment, _originalLimit, address, configuration.Type);
        driver.Activations.Launcher = new ServiceLauncher(runtime.Loop, driver.Activations, launch);
        driver.Apply(loader.SettingsOf(configuration));
        reloader = new Reloader(runtime.Loop, loader, driver, manager, runtime.Log);
        driver.SetReloader(reloader);
        watcher.Start(runtime.Loop, log, reloader);

        PrintAddressAndPid(address);
        manager.Notify($"READY=1\nMAINPID={Environment.ProcessId}");
        background?.Enter();
        BufferTrimmer.CollectGarbage();
        runtime.Loop.Run();
        manager.Notify("STOPPING=1");
    }

    /// <summary>Prints the address and the process ID, where the flags ask for them.</summary>
    private void PrintAddressAndPid(string address)
    {
        options.AddressOutput?.Write(Encoding.UTF8.GetBytes($"{address}\n")).OrThrow("print the address");
        options.PidOutput?.Write(Encoding.UTF8.GetBytes($"{Environment.ProcessId}\n")).OrThrow("print the process ID");

        // Whoever reads them may be waiting for the end of the file.
        if (options.AddressOutput is { Number: > 2 } addressOutput)
            addressOutput.Close();
        if (options.PidOutput is { Number: > 2 } pidOutput && pidOutput != options.AddressOutput)
            pidOutput.Close();
    }
}
