using Kdbus.Core.Rules;

namespace Kdbus.Broker.Configuration;

/// <summary>
/// Reads a <c>busconfig</c> file, what it includes, and its service files. It goes on after a fault, to find them all.
/// It reads files and looks up users, so it never runs on the loop's thread.
/// </summary>
internal sealed class ConfigurationReader
{
    private const string DropInSuffix = ".conf";
    private const int MaxIncludeDepth = 64;
    private const string External = "EXTERNAL";

    private readonly Problems _problems;
    private readonly IFileObserver? _observer;
    private readonly ConfigurationLinter? _linter;
    private readonly ConfigurationFiles _files;
    private readonly PolicyReader _policy = new();
    private readonly List<FileIdentity> _beingRead = [];
    private BusConfiguration _configuration = new();
    private bool _mentionsAppArmor;

    private ConfigurationReader(Problems problems, IFileObserver? observer, ConfigurationLinter? linter) =>
        (_problems, _observer, _linter, _files) = (problems, observer, linter, new ConfigurationFiles(problems, observer));

    private ServiceFileReader Services => new(_files, _problems, _linter);

    /// <summary>Reads a configuration. Returns null if one of its problems is fatal.</summary>
    public static BusConfiguration? Read(string path, Problems problems, IFileObserver? observer = null)
    {
        BusConfiguration read = new ConfigurationReader(problems, observer, linter: null).ReadAll(path);
        return problems.Fatal.Count == 0 ? read : null;
    }

    /// <summary>
    /// Reads a configuration or a single service file, and also reports what would fail later. Returns as much as could be
    /// read.
    /// </summary>
    public static BusConfiguration Check(string path, Problems problems)
    {
        var reader = new ConfigurationReader(problems, observer: null, new ConfigurationLinter(problems));
        return path.EndsWith(ServiceFileReader.Suffix, StringComparison.OrdinalIgnoreCase)
            ? new BusConfiguration { Services = reader.Services.ReadSingle(path) }
            : reader.ReadAll(path);
    }

    private static string PathIn(Element element) => Path.Combine(Path.GetDirectoryName(element.Origin.File) ?? "", element.Text);

    private static void ReadSELinux(Element selinux)
    {
        selinux.Expect(Content.Elements);
        foreach (Element child in selinux.Children)
        {
            if (child.Name != "associate")
                child.FailAsMisplacedIn(selinux);
            else if (child.Expect(Content.Nothing, "own", "context") && child.Attributes.Count < 2)
                child.Fail("<associate> needs the attributes own and context");
        }
        if (selinux.Children.Count > 0)
            selinux.Warn("SELinux mediation is not supported: these associations are not enforced");
    }

    private BusConfiguration ReadAll(string path)
    {
        var file = new Origin(path);
        _observer?.WillRead(path);
        ReadFile(path, file);

        // After a fault, <listen> may be in the part that could not be read.
        if (_problems.FaultCount == 0 || _configuration.Listen.Count > 0)
            _linter?.CheckListenAddresses(_configuration.Listen, file);
        CheckAuthentication();
        CheckSecurityModules(file);
        return _configuration with { Services = Services.ReadAll(_configuration) };
    }

    private void ReadFile(string path, Origin includedAt)
    {
        if (_files.Read(path) is not string text)
            return;
        Files.Status(Files.WorkingDirectory, path, followLink: true, out FileStatus status);
        if (_beingRead.Contains(status.Identity) || _beingRead.Count == MaxIncludeDepth)
        {
            bool isLoop = _beingRead.Contains(status.Identity);
            _problems.Fail(includedAt, isLoop ? $"{path} includes itself" : $"includes are more than {MaxIncludeDepth} deep");
            return;
        }
        if (Element.Parse(path, text, _problems) is not Element root)
            return;
        if (root.Name != "busconfig")
        {
            root.Fail($"the root element must be <busconfig>, not <{root.Name}>");
            return;
        }

        root.Expect(Content.Elements);
        _beingRead.Add(status.Identity);
        foreach (Element element in root.Children)
            Read(element, root);
        _beingRead.RemoveAt(_beingRead.Count - 1);
    }

    private void Read(Element element, Element root)
    {
        switch (element.Name)
        {
            case "include":
                Include(element);
                break;
            case "includedir":
                IncludeDirectory(element);
                break;
            case "policy":
                if (_policy.Read(element) is PolicySection section)
                    _configuration = _configuration with { Policy = [.. _configuration.Policy, section] };
                break;
            case "limit":
                _configuration = _configuration with { Limits = LimitReader.Apply(element, _configuration.Limits) };
                break;
            case "selinux":
                ReadSELinux(element);
                break;
            case "apparmor":
                ReadAppArmor(element);
                break;
            case "allow_anonymous":
                element.Expect(Content.Nothing);
                element.Warn("anonymous authentication is not supported: <allow_anonymous> has no effect");
                break;
            default:
                if ((WithValue(element) ?? WithFlag(element)) is BusConfiguration changed)
                    _configuration = changed;
                else
                    element.FailAsMisplacedIn(root);
                break;
        }
    }

    private BusConfiguration? WithValue(Element element)
    {
        (BusConfiguration old, string value) = (_configuration, element.Text);
        BusConfiguration? changed = element.Name switch
        {
            "type" => old with { Type = value },
            "user" => old with { User = value },
            "pidfile" => old with { PidFile = value },
            "servicehelper" => old with { ServiceHelper = PathIn(element) },
            "listen" => old with { Listen = [.. old.Listen, new Setting(value, element.Origin)] },
            "auth" => old with { AuthMechanisms = [.. old.AuthMechanisms, new Setting(value, element.Origin)] },
            "servicedir" => WithServicesIn([new ServiceDirectory(PathIn(element))]),
            _ => null,
        };
        if (element.Name == "user" && value.Length > 0)
            _linter?.CheckUser(new Setting(value, element.Origin));
        return changed is null || element.Expect(Content.Text) ? changed : old;
    }

    private BusConfiguration? WithFlag(Element element)
    {
        BusConfiguration? changed = element.Name switch
        {
            "fork" => _configuration with { Fork = true },
            "keep_umask" => _configuration with { KeepUmask = true },
            "syslog" => _configuration with { Syslog = true },
            "standard_session_servicedirs" => WithServicesIn(ServiceDirectory.OfSession(Environment.GetEnvironmentVariable)),
            "standard_system_servicedirs" => WithServicesIn(ServiceDirectory.OfSystem()),
            _ => null,
        };
        return changed is null || element.Expect(Content.Nothing) ? changed : _configuration;
    }

    private BusConfiguration WithServicesIn(IEnumerable<ServiceDirectory> directories) => _configuration with
    {
        ServiceDirectories = [.. _configuration.ServiceDirectories.Concat(directories).DistinctBy(directory => directory.Path)],
    };

    private void Include(Element include)
    {
        bool isValid = include.Expect(Content.Text, "ignore_missing", "if_selinux_enabled", "selinux_root_relative");
        int faultsBefore = _problems.FaultCount;
        bool mayBeMissing = include.ReadSwitch("ignore_missing", "yes", "no") ?? false;
        bool isForSELinux = include.ReadSwitch("if_selinux_enabled", "yes", "no") ?? false;
        bool isInSELinuxRoot = include.ReadSwitch("selinux_root_relative", "yes", "no") ?? false;
        if (!isValid || _problems.FaultCount > faultsBefore || isForSELinux)
            return;
        if (isInSELinuxRoot)
        {
            include.Fail("SELinux is not supported, so selinux_root_relative has no directory to start from");
            return;
        }

        string path = PathIn(include);
        _observer?.WillRead(path);
        if (Files.Status(Files.WorkingDirectory, path, followLink: true, out _).Error != SystemError.NotFound)
            ReadFile(path, include.Origin);
        else if (!mayBeMissing)
            include.Fail($"the included file {path} does not exist");
    }

    private void IncludeDirectory(Element include)
    {
        if (!include.Expect(Content.Text))
            return;
        foreach (string path in _files.List(PathIn(include), DropInSuffix))
        {
            BusConfiguration before = _configuration;
            if (!_problems.TryOptional(path, () => ReadFile(path, include.Origin)))
                _configuration = before;
        }
    }

    private void ReadAppArmor(Element apparmor)
    {
        apparmor.Expect(Content.Nothing, "mode");
        _mentionsAppArmor = true;
        switch (apparmor["mode"] ?? "enabled")
        {
            case "enabled":
                apparmor.Warn("AppArmor mediation is not supported: the D-Bus rules of profiles are not enforced");
                break;
            case "required":
                // Skipping a drop-in for this would start the very bus that it forbids.
                _problems.FailAsUnsupported(apparmor.Origin, "AppArmor mediation is required here, but is not supported");
                break;
            case not "disabled" and string mode:
                apparmor.Fail($"mode must be \"enabled\", \"disabled\" or \"required\", not \"{mode}\"");
                break;
        }
    }

    private void CheckAuthentication()
    {
        bool hasExternal = _configuration.AuthMechanisms.Any(mechanism => mechanism.Value == External);
        foreach ((string name, Origin origin) in _configuration.AuthMechanisms.Where(mechanism => mechanism.Value != External))
        {
            if (hasExternal)
                _problems.Warn(origin, $"{name} authentication is not supported: clients must use {External}");
            else
                _problems.Fail(origin, $"{name} authentication is not supported, and {External}, which is, is not allowed");
        }
    }

    /// <summary>
    /// Warns if the kernel has SELinux or AppArmor, since dbus-daemon would then mediate messages without being asked to.
    /// </summary>
    private void CheckSecurityModules(Origin file)
    {
        if (File.Exists("/sys/fs/selinux/enforce"))
            _problems.Warn(file, "this machine uses SELinux, but SELinux mediation of messages is not supported");
        if (!_mentionsAppArmor && File.Exists("/sys/kernel/security/apparmor/features/dbus/mask"))
            _problems.Warn(file, "this machine uses AppArmor, but AppArmor mediation of messages is not supported");
    }
}
